{{- if or .Values.admin.service.enabled .Values.serviceMonitor.enabled -}}
apiVersion: v1
kind: Service
{{ include "ringway.metadata" (dict "root" . "name" (include "ringway.serviceName" .) "suffix" "-admin" "labels" (dict "app.kubernetes.io/component" "admin")) }}
spec:
  clusterIP: None
  selector:
    {{- include "ringway.selector" . | nindent 4 }}
  ports:
    - name: admin
      port: {{ int .Values.admin.port }}
      targetPort: admin
{{- end }}
